-- Clears away the pieces of a commit that was not made. It only deletes, so a full Redis allows it.
-- takes: stamp
-- includes: pieces

if has_staged(stamp) then clear_stage() end
if read('GET', stager) == stamp then write('UNLINK', stager) end
return finish({status = 'ok'})
