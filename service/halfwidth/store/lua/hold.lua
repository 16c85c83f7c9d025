-- Extends a writer's lease, or with 0 milliseconds gives it up. Reports the model's version.
-- takes: writer, milliseconds

if read('GET', lease) == writer then write('PEXPIRE', lease, milliseconds) end
return finish({version = read('HGET', meta, 'version')})
