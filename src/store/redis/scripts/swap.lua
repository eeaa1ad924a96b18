-- Replaces a value and keeps its expiry, unless it has changed since the caller read it.

local key = KEYS[1]
local old = ARGV[1]
local new = ARGV[2]

if redis.call('GET', key) == old then
  redis.call('SET', key, new, 'KEEPTTL')
end
