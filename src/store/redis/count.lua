-- Uses up nonce counts. After ARGV[1] come thirteen values for each: the nonce's epoch, the record's key, the count,
-- the time until which the nonce is fresh, the record's end, and a counter of wrong digests to clear. Then follow the
-- subscriber's allowance of lasting records and that of brief ones, each as a key, an interval and a burst, and last
-- the key of a further allowance of brief ones, or nothing.
-- A record is the highest count, a colon, and a 0 or 1 for each of the 128 below it, the nearest first.
-- Gives the epoch, and a letter for each: Admitted, Repeated, Stale or Over the share.
local now, verdicts = tonumber(redis.call('TIME')[1]), {}
local none = string.rep('0', 128)
local function has_brief(key, at)
  return key == '' or spend(key, ARGV[at + 10], ARGV[at + 11], 1) == 0
end
for at = 2, #ARGV, 13 do
  local key, count, verdict = ARGV[at + 1], tonumber(ARGV[at + 2]), 'S'
  local record = ARGV[at] == epoch and redis.call('GET', key)
  if record then
    local highest, below = tonumber(string.sub(record, 1, -130)), string.sub(record, -128)
    local depth = highest - count
    verdict = 'A'
    if depth < 0 then
      record = ARGV[at + 2] .. ':' .. string.sub(string.sub(none, 1, math.min(-depth - 1, 128)) .. '1' .. below, 1, 128)
    elseif depth >= 1 and depth <= 128 and string.sub(below, depth, depth) == '0' then
      record = string.sub(record, 1, depth - 130) .. '1' .. string.sub(below, depth + 1)
    else
      verdict = 'R'
    end
    if verdict == 'A' then redis.call('SET', key, record, 'KEEPTTL') end
  elseif ARGV[at] == epoch and now < tonumber(ARGV[at + 3]) then
    local ends
    if spend(ARGV[at + 6], ARGV[at + 7], ARGV[at + 8], 1) == 0 then
      ends = ARGV[at + 4]
    elseif has_brief(ARGV[at + 9], at) and has_brief(ARGV[at + 12], at) then
      ends = ARGV[at + 3]
    end
    if ends then redis.call('SET', key, ARGV[at + 2] .. ':' .. none, 'EXAT', ends) end
    verdict = ends and 'A' or 'O'
  end
  if verdict == 'A' then redis.call('DEL', ARGV[at + 5]) end
  verdicts[#verdicts + 1] = verdict
end
return {epoch, table.concat(verdicts)}
