-- Begins each script that spends an allowance. Its key lives until the allowance is whole again.
-- Takes `units`, or with -1 gives one back. `interval` and `burst` are in milliseconds. Gives the time to wait, or 0.
local function spend(key, interval, burst, units)
  local owed = math.max(redis.call('PTTL', key), 0) + interval * units
  if owed > tonumber(burst) then return owed - burst end
  if owed > 0 then redis.call('SET', key, '', 'PX', owed) else redis.call('DEL', key) end
  return 0
end
