-- Keeps a secret that is given out once, and drops its owner's oldest beyond their share.
-- After ARGV[1] come the name, the sealed secret, its milliseconds to live, the owner, and the share.
local prefix, queue = 'simgate:once:' .. epoch, 'simgate:once-of:' .. ARGV[5]
redis.call('SET', prefix .. ARGV[2], ARGV[3], 'PX', ARGV[4])
if redis.call('RPUSH', queue, ARGV[2]) > tonumber(ARGV[6]) then
  redis.call('DEL', prefix .. redis.call('LPOP', queue))
end
return redis.call('PEXPIRE', queue, ARGV[4])
