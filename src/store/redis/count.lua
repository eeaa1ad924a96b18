-- Uses up nonce counts. After ARGV[1] come six values for each: the nonce's epoch, the record's key, the count, the
-- time until which the nonce is fresh, the end of a new record or 0 to make none, and a counter of wrong digests to
-- clear.
-- A record is the highest count, a colon, and a 0 or 1 for each of the 128 below it, the nearest first.
-- Gives the epoch, and a letter for each: Admitted, Repeated, Stale, or New if it needs a record.
local now, verdicts = tonumber(redis.call('TIME')[1]), {}
local none = string.rep('0', 128)
for at = 2, #ARGV, 6 do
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
    verdict = ARGV[at + 4] == '0' and 'N' or 'A'
    if verdict == 'A' then redis.call('SET', key, ARGV[at + 2] .. ':' .. none, 'EXAT', ARGV[at + 4]) end
  end
  if verdict == 'A' then redis.call('DEL', ARGV[at + 5]) end
  verdicts[#verdicts + 1] = verdict
end
return {epoch, table.concat(verdicts)}
