"""The numerics: arrays in, arrays out. A state is a named record, and an update returns a new one."""
