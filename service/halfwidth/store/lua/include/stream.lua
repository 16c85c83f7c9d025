local WORDS_AT_ONCE = 2000

-- Notes which fields a commit has changed, in a ring of the last few, so that other workers need load only those.
local function note_commit(version, names)
  local count = (tonumber(read('HGET', meta, 'commits')) or 0) + 1
  write('HSET', meta, 'commits', count, 'commit', version)
  write('HSET', commits, count % COMMITS_KEPT, version .. ' ' .. table.concat(names, ' '))
end

-- Stores a stream. `rows_command` is APPEND or SET, and `fields` has the state's names and values in turn.
-- With a `spec`, they are all of the state. Without one, they are those that changed, and `dropped` names any
-- that are gone.
local function write_stream(version)
  -- A full Redis refuses only a script's first write, and only one that can add data. This is one.
  write(rows_command, pending, rows)
  local names = {}
  if spec ~= '' then
    write('UNLINK', state, commits)
    write('HSET', meta, 'format', FORMAT, 'spec', spec)
  else
    for at = 1, #fields, 2 do names[#names + 1] = fields[at] end
  end
  for at = 1, #fields, WORDS_AT_ONCE do
    write('HSET', state, unpack(fields, at, math.min(at + WORDS_AT_ONCE - 1, #fields)))
  end
  for name in string.gmatch(dropped, '%S+') do
    write('HDEL', state, name)
    names[#names + 1] = name
  end
  write('HSET', meta, 'version', version, 'n', n, 'due', due, 'stopped_at', stopped_at,
        'labels', labels_stamp, 'skipped', skipped, 'missing', missing)
  write('UNLINK', versions)
  write('HSET', versions, n, version)
  note_commit(version, names)
end
