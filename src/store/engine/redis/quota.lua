-- Counts a call if every window has room, by the same rule as `domain::quota`.
--
-- KEYS: one hash for all windows, so that they move between shards, and are lost, only together. For each window
-- it has the buckets as "<name>:<index>", and their first and last index as "<name>".
-- ARGV: how long to keep the hash. Then five per window: its name, its length or 0 for the calendar month, its
-- bucket length, its limit or -1, and either "" or the calling server's buckets as JSON, [[age, calls], …],
-- which replace the stored ones if they hold more calls.
-- Returns {} if it needs those buckets. Otherwise 1 (allowed) or 0, then each window's calls and reset.

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local DAY = 86400000

local function days_in(year, month)
  if month ~= 2 then return (month == 4 or month == 6 or month == 9 or month == 11) and 30 or 31 end
  return (year % 4 == 0 and (year % 100 ~= 0 or year % 400 == 0)) and 29 or 28
end

-- The first midnight of the next month, in UTC. Redis gives scripts no date library.
local function next_month(at)
  local year = 1970 + math.floor(at / DAY / 366)
  local function leap_days(before) return math.floor(before / 4) - math.floor(before / 100) + math.floor(before / 400) end
  local start, month = ((year - 1970) * 365 + leap_days(year - 1) - leap_days(1969)) * DAY, 1
  while start <= at do
    start = start + days_in(year, month) * DAY
    if month == 12 then year, month = year + 1, 1 else month = month + 1 end
  end
  return start
end

-- When a call stops counting.
local function expiry(window, at)
  return window.length == 0 and next_month(at) or at + window.length
end

local key = KEYS[1]

-- Each bucket is read from Redis once.
local function bucket(window, index)
  if index < window.first or index > window.last then return nil end
  if not window.buckets[index] then
    local at, calls, sum = struct.unpack('>ddd', redis.call('HGET', key, window.name .. ':' .. index))
    window.buckets[index] = { at = at, calls = calls, sum = sum }
  end
  return window.buckets[index]
end

local function set_range(window, first, last)
  window.first, window.last = first, last
  redis.call('HSET', key, window.name, struct.pack('>dd', first, last))
end

local function drop_first(window)
  redis.call('HDEL', key, window.name .. ':' .. window.first)
  set_range(window, window.first + 1, window.last)
end

local function drop_last(window)
  redis.call('HDEL', key, window.name .. ':' .. window.last)
  set_range(window, window.first, window.last - 1)
end

-- `sum` is a running total, so the first and last buckets are enough to compute a window's total.
local function total(window)
  local first = bucket(window, window.first)
  return first and bucket(window, window.last).sum - first.sum + first.calls or 0
end

local function add(window, at, calls)
  local last = bucket(window, window.last)
  local new = { at = at, calls = calls, sum = (last and last.sum or 0) + calls }
  if last and math.floor(last.at / window.span) == math.floor(at / window.span) then
    new.calls = last.calls + calls
  else
    set_range(window, window.first, window.last + 1)
    redis.call('PEXPIRE', key, ARGV[1])
  end
  window.buckets[window.last] = new
  redis.call('HSET', key, window.name .. ':' .. window.last, struct.pack('>ddd', new.at, new.calls, new.sum))
end

local function move_to_now(window)
  local ahead, last = 0, bucket(window, window.last)
  while last and last.at > now do
    ahead = ahead + last.calls
    drop_last(window)
    last = bucket(window, window.last)
  end
  if ahead > 0 then add(window, now, ahead) end
  local first = bucket(window, window.first)
  while first and expiry(window, first.at) <= now do
    drop_first(window)
    first = bucket(window, window.first)
  end
end

local function take_if_more(window, buckets)
  -- By this clock, a bucket may already belong to the last calendar month.
  while buckets[1] and expiry(window, now - buckets[1][1]) <= now do table.remove(buckets, 1) end
  local calls = 0
  for _, pair in ipairs(buckets) do calls = calls + pair[2] end
  if calls > total(window) then
    while window.first <= window.last do drop_first(window) end
    for _, pair in ipairs(buckets) do add(window, now - pair[1], pair[2]) end
  end
end

local function reset(window)
  local left, index, oldest = window.calls, window.first, bucket(window, window.first)
  while oldest and window.limit > 0 do
    left = left - oldest.calls
    if left < window.limit then return expiry(window, oldest.at) - now end
    index = index + 1
    oldest = bucket(window, index)
  end
  return expiry(window, now) - now
end

if ARGV[6] == '' and redis.call('EXISTS', key) == 0 then return {} end

local windows, passes = {}, 1
for index = 1, math.floor((#ARGV - 1) / 5) do
  local name, length, span, limit, own = unpack(ARGV, index * 5 - 3, index * 5 + 1)
  local window = { name = name, length = tonumber(length), span = tonumber(span), limit = tonumber(limit) }
  window.buckets, window.first, window.last = {}, 1, 0
  local range = redis.call('HGET', key, name)
  if range then window.first, window.last = struct.unpack('>dd', range) end
  move_to_now(window)
  if own ~= '' then take_if_more(window, cjson.decode(own)) end
  window.calls = total(window)
  if window.limit >= 0 and window.calls >= window.limit then passes = 0 end
  windows[index] = window
end

local answer = { passes }
for _, window in ipairs(windows) do
  if passes == 1 then
    add(window, now, 1)
    window.calls = window.calls + 1
  end
  table.insert(answer, window.calls)
  table.insert(answer, reset(window))
end
return answer
