-- Deletes the model that has this id. So a repeat cannot delete one that has been created since.
-- takes: id, digest, receipt_seconds
-- includes: once

local earlier = earlier_outcome()
if earlier then return finish(earlier) end

if id == '' then return finish_once('absent') end
if read('HGET', meta, 'id') ~= id then return finish_once('deleted') end -- by another call, or by this one's lost attempt
write('UNLINK', meta, state, pieces, pending, versions, commits, receipts, receipt_times, lease, heir, writers, staged, stager)
return finish_once('deleted')
