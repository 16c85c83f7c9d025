local WORDS_AT_ONCE = 2000

-- Stores a stream. `rows_command` is APPEND or SET, and `fields` has the state's names and values in turn.
-- With a `spec`, they are all of the state. Without one, they are those that changed.
local function write_stream(version)
  -- A full Redis refuses only a script's first write, and only one that can add data. This is one.
  write(rows_command, pending, rows)
  if spec ~= '' then
    write('UNLINK', state)
    write('HSET', meta, 'format', FORMAT, 'spec', spec)
  end
  for at = 1, #fields, WORDS_AT_ONCE do
    write('HSET', state, unpack(fields, at, math.min(at + WORDS_AT_ONCE - 1, #fields)))
  end
  write('HSET', meta, 'version', version, 'n', n, 'due', due, 'stopped_at', stopped_at,
        'roster', roster_stamp, 'skipped', skipped, 'missing', missing)
  write('UNLINK', versions)
  write('HSET', versions, n, version)
end
