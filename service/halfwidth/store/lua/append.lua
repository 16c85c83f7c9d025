-- Adds rows that need no computing yet. The status `slow` asks for a full commit instead.
-- takes: writer, number, id, labels_stamp, row_count, rows, new_receipts, receipt_seconds, receipt_count
-- includes: numbered, receipts

local earlier = earlier_reply()
if earlier then return finish(earlier) end

local stored_id, format, labels, n, due, stopped_at =
  unpack(read('HMGET', meta, 'id', 'format', 'labels', 'n', 'due', 'stopped_at'))
if stored_id ~= id or format ~= FORMAT or labels ~= labels_stamp then return finish({status = 'slow'}) end
if read('EXISTS', lease) == 1 then return finish({status = 'wait'}) end
if n + row_count >= tonumber(due) or has_known_key() then return finish({status = 'slow'}) end

local n_after = whole_number(n + row_count)
write('APPEND', pending, rows)
write('HSET', meta, 'n', n_after, 'version', new_version)
write('HSET', versions, n_after, new_version)
keep_receipts(tonumber(n), tonumber(stopped_at))
return finish_commit({status = 'ok', n_before = n, stopped_at = stopped_at})
