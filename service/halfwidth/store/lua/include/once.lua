-- A restore or a delete that has an idempotency key leaves a note under the key `once`, which outlives the
-- model. Sent again, it finds the note, and does not wipe out what has been written since.
local function earlier_outcome()
  local note = once and read('GET', once)
  return note and {status = 'replayed', note = note}
end

local function finish_once(status)
  if once then write('SET', once, status .. ' ' .. digest, 'EX', receipt_seconds) end
  return finish({status = status})
end
