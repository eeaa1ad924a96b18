-- Takes one from an allowance, or gives one back. Gives the time to wait, or 0.
--
-- The key has no value. Its time to live is the time until the allowance is whole again. All times
-- are in milliseconds.

local key = KEYS[1]
local interval = ARGV[1]
local burst = ARGV[2] -- The interval, times the number that may be taken at once.
local change = ARGV[3] -- 1 to take, and -1 to give back.

local until_whole = math.max(redis.call('PTTL', key), 0) + interval * change
if until_whole > tonumber(burst) then
  return until_whole - burst
end
if until_whole > 0 then
  redis.call('SET', key, '', 'PX', until_whole)
else
  redis.call('DEL', key)
end
return 0
