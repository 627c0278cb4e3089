std = "lua51"
max_line_length = 120
-- Hooks and methods get self whether they need it or not.
ignore = { "212/self" }
read_globals = { "arequire" }
