-- Stores what an HSS has said of a subscriber, and gives the profile's generation.

local key = KEYS[1]
local new_generation = ARGV[1] -- Used only if the profile is new.
local guss = ARGV[2] -- Empty if there is none.
local has_changed = ARGV[3]

redis.call('HSETNX', key, 'generation', new_generation)
redis.call('HSET', key, 'guss', guss)

-- The profile must outlast the challenge. A bootstrap then extends it to the life of the key.
if redis.call('TTL', key) < 600 then
  redis.call('EXPIRE', key, 600)
end
if has_changed == '1' then
  announce('*')
end
return redis.call('HGET', key, 'generation')
