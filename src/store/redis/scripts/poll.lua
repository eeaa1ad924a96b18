-- Tells a node what has changed, and keeps the epoch from expiring. `PollReply` names the results.

local callers_check = ARGV[2] -- An empty secret, sealed with the caller's master key.
local endings_seen = ARGV[3]

redis.call('EXPIRE', 'simgate:epoch', 86400)

-- The first node's check stays, and every node must be able to open it.
redis.call('SET', 'simgate:sealed:check', callers_check, 'NX')
redis.call('EXPIRE', 'simgate:sealed:check', 86400)

-- If the list no longer has all the new endings, or the count went back, any key may have ended.
local ending_count = tonumber(redis.call('HGET', 'simgate:epoch', 'ended') or 0)
local unseen = ending_count - tonumber(endings_seen)
local new_endings = {}
if unseen > 0 and unseen <= redis.call('LLEN', 'simgate:ended') then
  new_endings = redis.call('LRANGE', 'simgate:ended', -unseen, -1)
elseif unseen ~= 0 then
  new_endings = {'*'}
end

local memory = redis.call('INFO', 'memory')
local policy = string.match(memory, 'maxmemory_policy:([%w-]+)')
if policy ~= 'noeviction' then
  -- Records may be going missing, so the epoch ends.
  redis.call('HDEL', 'simgate:epoch', 'primary')
end
local used = tonumber(string.match(memory, 'used_memory:(%d+)'))
local limit = tonumber(string.match(memory, 'maxmemory:(%d+)'))
local is_nearly_full = limit > 0 and used > limit * 0.9 and 1 or 0

local check = redis.call('GET', 'simgate:sealed:check')
return {epoch, policy, check, ending_count, new_endings, is_nearly_full}
