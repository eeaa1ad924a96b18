-- Stores a bootstrap, and gives the B-TIDs that it pushes out.
-- ARGV: the B-TID, the IMPI, the sealed record, its seconds to live, the keys to keep, and a TMPI or nothing.
local function outlast(key)
  if redis.call('TTL', key) < tonumber(ARGV[4]) then redis.call('EXPIRE', key, ARGV[4]) end
end
redis.call('SET', 'simgate:sealed:key:' .. ARGV[1], ARGV[3], 'EX', ARGV[4])
local own = 'simgate:keys:' .. ARGV[2]
redis.call('LPUSH', own, ARGV[1])
local ended = redis.call('LRANGE', own, ARGV[5], -1)
for _, btid in ipairs(ended) do
  if redis.call('DEL', 'simgate:sealed:key:' .. btid) == 1 then announce(btid) end
end
redis.call('LTRIM', own, 0, ARGV[5] - 1)
redis.call('LPUSH', 'simgate:keys:', ARGV[1])
redis.call('LTRIM', 'simgate:keys:', 0, 99)
outlast(own)
outlast('simgate:keys:')
outlast('simgate:remote:' .. ARGV[2])
if ARGV[6] ~= '' then
  local month = 30 * 86400
  local old = redis.call('SET', 'simgate:tmpi-of:' .. ARGV[2], ARGV[6], 'EX', month, 'GET')
  if old then redis.call('DEL', 'simgate:tmpi:' .. old) end
  redis.call('SET', 'simgate:tmpi:' .. ARGV[6], ARGV[2], 'EX', month)
end
return ended
