"""Everything that withholds an interval, holds a stop back or warns. `table` lists it all."""
