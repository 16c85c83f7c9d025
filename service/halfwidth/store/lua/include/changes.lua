local BYTES_SENT_ALONG, PIECES_SENT_ALONG = 2 ^ 20, 2000

-- The places of the fields that have changed since a commit, with false for one that is gone. nil if that commit is too
-- old, or was lost in a failover.
local function fields_since(known_commit, count)
  local names = {progress = true}
  for number = count, count - COMMITS_KEPT + 1, -1 do
    local words = string.gmatch(read('HGET', commits, number % COMMITS_KEPT) or '', '%S+')
    local version = words()
    if not version then return nil end
    if version == known_commit then
      local fields = {}
      for name in pairs(names) do
        fields[#fields + 1] = name
        fields[#fields + 1] = read('HGET', state, name)
      end
      return fields
    end
    for name in words do names[name] = true end
  end
end

-- The first of these fields' pieces. For most models that is all of them, and saves the worker a second trip.
local function first_pieces(fields)
  local found, size = {}, 0
  for at = 2, #fields, 2 do
    for id in string.gmatch(fields[at] or '', '%S+') do
      if size > BYTES_SENT_ALONG or #found == PIECES_SENT_ALONG then return found end
      found[#found + 1] = read('HGET', pieces, id)
      size = size + #(found[#found] or '')
    end
  end
  return found
end

-- What a worker lacks, given the version that it has, the last commit in that, its n, and its bytes of pending rows.
local function changes(known_version, known_commit, known_n, known_bytes)
  local version, format, n = unpack(read('HMGET', meta, 'version', 'format', 'n'))
  if not format then return {change = 'missing'} end
  if (tonumber(format) or math.huge) > tonumber(FORMAT) then return {change = 'format', format = format} end
  if version == known_version then return {change = 'none'} end
  if format == FORMAT and read('HGET', versions, known_n) == known_version then
    return {change = 'rows', version = version, n = n, rows = read('GETRANGE', pending, known_bytes, -1)}
  end
  local id, spec, skipped, missing, commit, count =
    unpack(read('HMGET', meta, 'id', 'spec', 'skipped', 'missing', 'commit', 'commits'))
  local changed = format == FORMAT and known_commit ~= '' and fields_since(known_commit, tonumber(count) or 0)
  local fields = changed or read('HGETALL', state)
  return {
    change = changed and 'fields' or 'whole', format = format, version = version, commit = commit or '', n = n,
    rows = read('GET', pending) or '', id = id, spec = spec, skipped = skipped, missing = missing,
    fields = fields, pieces = format == FORMAT and first_pieces(fields) or {},
  }
end
