-- Stores a stream. `rows_command` is APPEND or SET, and `fields` has the state's changed names and values in turn.
local function write_stream(version, afresh)
  -- A full Redis refuses only a script's first write, and only one that can add data. This is one.
  write(rows_command, pending, rows)
  if afresh then write('UNLINK', state) end
  for i = 1, #fields, 2 do write('HSET', state, fields[i], fields[i + 1]) end
  write('HSET', meta, 'format', FORMAT, 'version', version, 'n', n, 'due', due, 'stopped_at', stopped_at,
        'skipped', skipped, 'missing', missing)
  write('UNLINK', versions)
  write('HSET', versions, n, version)
end
