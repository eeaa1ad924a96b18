-- ARGV[2] is a value sealed with the caller's master key, and ARGV[3] the count of endings that it has seen.
-- Gives the epoch, the eviction policy, the first node's sealed value, the count, and the new endings if all are kept.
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
local policy = string.match(redis.call('INFO', 'memory'), 'maxmemory_policy:([%w-]+)')
return {epoch, policy, redis.call('GET', 'simgate:sealed:check'), count, ended}
