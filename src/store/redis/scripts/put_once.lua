-- Keeps a secret that is given out once, and drops its owner's oldest beyond their share.

local name = ARGV[2]
local sealed = ARGV[3]
local milliseconds_to_live = ARGV[4]
local owner = ARGV[5]
local share = ARGV[6]

local prefix = 'simgate:once:' .. epoch
local own_names = 'simgate:once-of:' .. owner
redis.call('SET', prefix .. name, sealed, 'PX', milliseconds_to_live)
if redis.call('RPUSH', own_names, name) > tonumber(share) then
  redis.call('DEL', prefix .. redis.call('LPOP', own_names))
end
return redis.call('PEXPIRE', own_names, milliseconds_to_live)
