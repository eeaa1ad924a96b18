-- Uses up a batch of nonce counts. After ARGV[1] come six arguments for each use.
--
-- A nonce's record is the highest count so far, a colon, and a window of 128 characters. Each is
-- '1' if its count has been used and else '0', and the first is for the count just below the
-- highest. So requests may arrive out of order, and each count is still admitted only once.
--
-- Gives the epoch, and a string with a letter for each use: A for admitted, R for repeated, S for
-- stale, or N if the nonce needs a new record.

local now = tonumber(redis.call('TIME')[1])
local verdicts = {}
local empty_window = string.rep('0', 128)

for at = 2, #ARGV, 6 do
  local nonce_epoch = ARGV[at]
  local record_key = ARGV[at + 1]
  local count_text = ARGV[at + 2]
  local fresh_until = ARGV[at + 3]
  local new_record_ends = ARGV[at + 4] -- '0' if none is to be made.
  local wrong_digests_key = ARGV[at + 5]

  local count = tonumber(count_text)
  local verdict = 'S'
  local record = nonce_epoch == epoch and redis.call('GET', record_key)
  if record then
    -- Positions count from the end, where the window and the colon take 129 characters.
    local highest = tonumber(string.sub(record, 1, -130))
    local window = string.sub(record, -128)
    local depth = highest - count
    verdict = 'A'
    if depth < 0 then
      -- A new highest count. The window moves past those that were skipped, and the old highest.
      local skipped = string.sub(empty_window, 1, math.min(-depth - 1, 128))
      record = count_text .. ':' .. string.sub(skipped .. '1' .. window, 1, 128)
    elseif depth >= 1 and depth <= 128 and string.sub(window, depth, depth) == '0' then
      -- An unused count within the window.
      record = string.sub(record, 1, depth - 130) .. '1' .. string.sub(window, depth + 1)
    else
      verdict = 'R'
    end
    if verdict == 'A' then
      redis.call('SET', record_key, record, 'KEEPTTL')
    end
  elseif nonce_epoch == epoch and now < tonumber(fresh_until) then
    -- In this epoch no record of a fresh nonce can have gone, so this is its first use.
    verdict = new_record_ends == '0' and 'N' or 'A'
    if verdict == 'A' then
      redis.call('SET', record_key, count_text .. ':' .. empty_window, 'EXAT', new_record_ends)
    end
  end

  if verdict == 'A' then
    redis.call('DEL', wrong_digests_key)
  end
  verdicts[#verdicts + 1] = verdict
end
return {epoch, table.concat(verdicts)}
