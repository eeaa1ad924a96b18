-- Adds one to a tally, and gives the new count. The window begins with the first.

local key = KEYS[1]
local window_milliseconds = ARGV[1]

local count = redis.call('INCR', key)
if count == 1 then
  redis.call('PEXPIRE', key, window_milliseconds)
end
return count
