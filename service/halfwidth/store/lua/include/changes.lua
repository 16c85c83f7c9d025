-- What a worker lacks, given the version that it has, that version's n, and its bytes of pending rows.
local function changes(known_version, known_n, known_bytes)
  local version, format, n = unpack(read('HMGET', meta, 'version', 'format', 'n'))
  if not format then return {change = 'missing'} end
  if (tonumber(format) or math.huge) > tonumber(FORMAT) then return {change = 'format', format = format} end
  if version == known_version then return {change = 'none'} end
  if format == FORMAT and read('HGET', versions, known_n) == known_version then
    return {change = 'rows', version = version, n = n, rows = read('GETRANGE', pending, known_bytes, -1)}
  end
  local id, spec, skipped, missing = unpack(read('HMGET', meta, 'id', 'spec', 'skipped', 'missing'))
  return {
    change = 'whole', format = format, version = version, n = n, rows = read('GET', pending) or '',
    id = id, spec = spec, skipped = skipped, missing = missing, fields = read('HGETALL', state),
  }
end
