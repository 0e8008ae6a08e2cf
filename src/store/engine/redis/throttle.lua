-- Adds a failure to a counter unless it is full, by the same rule as `domain::throttle`.
--
-- KEYS: the counter, a sorted set of failures.
-- ARGV: the failure or "", the counter's size, and its window.
-- Returns the milliseconds to wait or 0, and 1 if the failure was added and had not been there.

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local key, failure, size, window = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])

redis.call('ZREMRANGEBYSCORE', key, '-inf', now - window)
redis.call('ZREMRANGEBYSCORE', key, now + window, '+inf')
if redis.call('ZCARD', key) >= size then
  return { redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2] + window - now, 0 }
end
if failure == '' then return { 0, 0 } end

local added = redis.call('ZADD', key, 'NX', now, failure)
redis.call('PEXPIRE', key, window)
return { 0, added }
