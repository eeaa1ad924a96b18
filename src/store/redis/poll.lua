-- ARGV[2] is a value sealed with the caller's master key, and ARGV[3] the count of endings that it has seen.
-- Gives the epoch, the eviction policy, the first node's sealed value, the count, the new endings if all are kept,
-- and 1 if nine tenths of its memory are in use.
redis.call('EXPIRE', 'simgate:epoch', 86400)
redis.call('SET', 'simgate:sealed:check', ARGV[2], 'NX')
redis.call('EXPIRE', 'simgate:sealed:check', 86400)
local count = tonumber(redis.call('HGET', 'simgate:epoch', 'ended') or 0)
local new, ended = count - tonumber(ARGV[3]), {}
if new > 0 and new <= redis.call('LLEN', 'simgate:ended') then
  ended = redis.call('LRANGE', 'simgate:ended', -new, -1)
elseif new ~= 0 then
  ended = {'*'}
end
local memory = redis.call('INFO', 'memory')
local policy = string.match(memory, 'maxmemory_policy:([%w-]+)')
if policy ~= 'noeviction' then
  -- Records may be going missing, so the epoch ends.
  redis.call('HDEL', 'simgate:epoch', 'primary')
end
local used, most = tonumber(string.match(memory, 'used_memory:(%d+)')), tonumber(string.match(memory, 'maxmemory:(%d+)'))
return {epoch, policy, redis.call('GET', 'simgate:sealed:check'), count, ended, most > 0 and used > most * 0.9 and 1 or 0}
