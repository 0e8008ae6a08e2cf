-- Gives the milliseconds to wait if any counter is full, and otherwise 0, by the same rule as `domain::throttle`.
--
-- KEYS: a sorted set of failures for each counter.
-- ARGV: the failure to add to every counter unless one is full, or "". Then each counter's size and window.

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local wait = 0
for index, key in ipairs(KEYS) do
  local size, window = tonumber(ARGV[index * 2]), tonumber(ARGV[index * 2 + 1])
  redis.call('ZREMRANGEBYSCORE', key, '-inf', now - window)
  redis.call('ZREMRANGEBYSCORE', key, now + window, '+inf')
  if redis.call('ZCARD', key) >= size then
    wait = math.max(wait, redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2] + window - now)
  end
end

if wait == 0 and ARGV[1] ~= '' then
  for index, key in ipairs(KEYS) do
    redis.call('ZADD', key, 'NX', now, ARGV[1])
    redis.call('PEXPIRE', key, ARGV[index * 2 + 1])
  end
end
return wait
