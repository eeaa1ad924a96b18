-- Begins each script that must not act on records which may have been lost or rolled back.
-- The replication id is new after a restart or a promotion, and a flush takes the hash with it.
-- ARGV[1] is a random name for the epoch, should a new one begin.
local replication = redis.call('INFO', 'replication')
if not string.find(replication, 'role:master', 1, true) then
  return redis.error_reply('ERR it is a replica')
end
local primary = string.match(replication, 'master_replid:(%x+)')
local held = redis.call('HMGET', 'simgate:epoch', 'primary', 'name')
local epoch = held[2]
if held[1] ~= primary then
  epoch = ARGV[1]
  redis.call('HSET', 'simgate:epoch', 'primary', primary, 'name', epoch)
  redis.call('EXPIRE', 'simgate:epoch', 86400)
end
