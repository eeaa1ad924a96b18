-- Goes before each script that must not act on records which may have been lost or rolled back. It
-- leaves the name of the current epoch in `epoch`.
--
-- ARGV[1]  a random name for the epoch, should a new one begin

local replication = redis.call('INFO', 'replication')
if not string.find(replication, 'role:master', 1, true) then
  return redis.error_reply('ERR it is a replica')
end

-- The replication id is new after a restart or a promotion, and a flush takes the hash with it.
local replication_id = string.match(replication, 'master_replid:(%x+)')
local stored = redis.call('HMGET', 'simgate:epoch', 'primary', 'name')
local stored_id = stored[1]
local epoch = stored[2]
if stored_id ~= replication_id then
  epoch = ARGV[1]
  redis.call('HSET', 'simgate:epoch', 'primary', replication_id, 'name', epoch)
  redis.call('EXPIRE', 'simgate:epoch', 86400)
end
