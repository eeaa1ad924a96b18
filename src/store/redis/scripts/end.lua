-- Deletes a bootstrap or a profile, and tells the nodes. Gives 1 if it was there, and else 0.

local key = KEYS[1]
local announcement = ARGV[1] -- A B-TID, or '*'.

announce(announcement)
return redis.call('DEL', key)
