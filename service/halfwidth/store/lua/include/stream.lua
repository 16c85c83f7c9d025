-- Notes which fields a commit has changed, in a ring of the last few, so that other workers need load only those.
local function note_commit(version, names)
  local count = (tonumber(read('HGET', meta, 'commits')) or 0) + 1
  write('HSET', meta, 'commits', count, 'commit', version)
  write('HSET', commits, count % COMMITS_KEPT, version .. ' ' .. table.concat(names, ' '))
end

-- A failover may have lost a staged piece, or another commit may have cleared it away.
local function lacks_staged_pieces()
  for _, id in ipairs(words_of(staged_ids)) do
    if read('HEXISTS', pieces, id) == 0 then return true end
  end
  return false
end

-- Stores a stream. `rows_command` is APPEND or SET, and `places` has the fields' names and places in turn.
-- With a `spec`, they are all of the state. Without one, they are those that changed, and `dropped` names any
-- that are gone. A place that begins with a space adds patches to the one that is there.
local function write_stream(version)
  -- A full Redis refuses only a script's first write, and only one that can add data. This is one.
  write(rows_command, pending, rows)
  local fields, names, old_places = cjson.decode(places), words_of(dropped), {}
  write_in_groups('HDEL', state, names)
  if spec ~= '' then
    local old = read('HGET', meta, 'format') == FORMAT and read('HGETALL', state) or {}
    for at = 2, #old, 2 do old_places[#old_places + 1] = old[at] end
    write('UNLINK', state, commits)
    write('HSET', meta, 'format', FORMAT, 'spec', spec)
  else
    for at, name in ipairs(names) do old_places[at] = read('HGET', state, name) or '' end
    for at = 1, #fields, 2 do
      local old = read('HGET', state, fields[at]) or ''
      names[#names + 1] = fields[at]
      if fields[at + 1]:sub(1, 1) == ' ' then
        fields[at + 1] = old .. fields[at + 1]
      else
        old_places[#old_places + 1] = old
      end
    end
  end
  write_in_groups('HSET', state, fields)
  write_in_groups('HSET', pieces, new_pieces)
  drop_pieces(old_places)
  if has_staged(stamp) then
    write('UNLINK', staged, stager)
  elseif read('EXISTS', stager) == 0 then
    clear_stage() -- after a worker that died
  end
  write('HSET', meta, 'version', version, 'n', n, 'due', due, 'stopped_at', stopped_at,
        'labels', labels_stamp, 'skipped', skipped, 'missing', missing)
  write('UNLINK', versions)
  write('HSET', versions, n, version)
  note_commit(version, names)
end
