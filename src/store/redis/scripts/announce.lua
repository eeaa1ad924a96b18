-- Goes before each script that ends keys.

-- Tells all nodes that the key with this B-TID has ended, or with '*' that any may have. They read
-- the list when they poll, and drop what they have cached. The list is short, and the count shows a
-- node whether it has missed part of it.
local function announce(name)
  redis.call('HINCRBY', 'simgate:epoch', 'ended', 1)
  redis.call('EXPIRE', 'simgate:epoch', 86400)
  redis.call('RPUSH', 'simgate:ended', name)
  redis.call('LTRIM', 'simgate:ended', -20000, -1)
  redis.call('EXPIRE', 'simgate:ended', 60)
end
