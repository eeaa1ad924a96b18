-- Gives a secret that put_once.lua kept in this epoch, and deletes it.

local name = ARGV[2]

return redis.call('GETDEL', 'simgate:once:' .. epoch .. name)
