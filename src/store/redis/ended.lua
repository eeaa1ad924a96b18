-- Begins each script that ends keys. Nodes read the list, and drop what they have cached.
local function announce(name)
  redis.call('HINCRBY', 'simgate:epoch', 'ended', 1)
  redis.call('EXPIRE', 'simgate:epoch', 86400)
  redis.call('RPUSH', 'simgate:ended', name)
  redis.call('LTRIM', 'simgate:ended', -20000, -1)
  redis.call('EXPIRE', 'simgate:ended', 60)
end
