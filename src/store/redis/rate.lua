-- Takes one from the allowance KEYS[1], or with ARGV[3] = -1 gives one back. ARGV[1] is the interval and ARGV[2] the
-- whole burst, in milliseconds. The key lives until the allowance is whole again. Gives the time to wait, or 0.
local owed = math.max(redis.call('PTTL', KEYS[1]), 0) + ARGV[1] * ARGV[3]
if owed > tonumber(ARGV[2]) then return owed - ARGV[2] end
if owed > 0 then redis.call('SET', KEYS[1], '', 'PX', owed) else redis.call('DEL', KEYS[1]) end
return 0
