-- Each of `fresh` has a request's `key`, the `rest` of its receipt, and the commit's `rows` up to its own last.
local fresh = cjson.decode(new_receipts)
local MOST_PRUNED = 100 -- beyond as many as are added, so that no one commit pays for a long backlog

local function has_known_key()
  for _, receipt in ipairs(fresh) do
    if read('HEXISTS', receipts, receipt.key) == 1 then return true end
    if receipt.former_key ~= receipt.key and read('HEXISTS', receipts, receipt.former_key) == 1 then return true end
  end
  return false
end

local function prune_receipts(now)
  local expired = read('ZCOUNT', receipt_times, '-inf', now - receipt_seconds)
  local surplus = read('ZCARD', receipt_times) + #fresh - receipt_count
  local count = math.min(math.max(expired, surplus), #fresh + MOST_PRUNED)
  if count <= 0 then return end
  for _, key in ipairs(read('ZRANGE', receipt_times, 0, count - 1)) do write('HDEL', receipts, key) end
  write('ZPOPMIN', receipt_times, count)
end

local function keep_receipts(n_before, stop_n)
  if #fresh == 0 then return end
  local seconds, microseconds = unpack(read('TIME'))
  local now = seconds + microseconds / 1e6
  prune_receipts(now)
  for _, receipt in ipairs(fresh) do
    local n_after = n_before + receipt.rows
    local stopped = (stop_n >= 0 and stop_n <= n_after) and '1' or '0'
    write('HSET', receipts, receipt.key, whole_number(n_after) .. ' ' .. stopped .. ' ' .. receipt.rest)
    write('ZADD', receipt_times, string.format('%.6f', now), receipt.key)
  end
  write('EXPIRE', receipts, receipt_seconds)
  write('EXPIRE', receipt_times, receipt_seconds)
end
