-- Stores a bootstrap, and gives the B-TIDs of the subscriber's older ones that it displaces.

local btid = ARGV[1]
local impi = ARGV[2]
local sealed = ARGV[3]
local seconds_to_live = ARGV[4]
local keys_per_subscriber = ARGV[5]
local tmpi = ARGV[6] -- Empty if there is none.

-- Makes another key last at least as long as this bootstrap.
local function extend(key)
  if redis.call('TTL', key) < tonumber(seconds_to_live) then
    redis.call('EXPIRE', key, seconds_to_live)
  end
end

redis.call('SET', 'simgate:sealed:key:' .. btid, sealed, 'EX', seconds_to_live)

local own_btids = 'simgate:keys:' .. impi
redis.call('LPUSH', own_btids, btid)
local displaced = redis.call('LRANGE', own_btids, keys_per_subscriber, -1)
for _, old_btid in ipairs(displaced) do
  if redis.call('DEL', 'simgate:sealed:key:' .. old_btid) == 1 then
    announce(old_btid)
  end
end
redis.call('LTRIM', own_btids, 0, keys_per_subscriber - 1)

-- The newest hundred of all subscribers are listed too.
redis.call('LPUSH', 'simgate:keys:', btid)
redis.call('LTRIM', 'simgate:keys:', 0, 99)

extend(own_btids)
extend('simgate:keys:')
extend('simgate:remote:' .. impi)

-- A subscriber has one TMPI, which outlives the key that it came from.
if tmpi ~= '' then
  local month = 30 * 86400
  local old_tmpi = redis.call('SET', 'simgate:tmpi-of:' .. impi, tmpi, 'EX', month, 'GET')
  if old_tmpi then
    redis.call('DEL', 'simgate:tmpi:' .. old_tmpi)
  end
  redis.call('SET', 'simgate:tmpi:' .. tmpi, impi, 'EX', month)
end
return displaced
