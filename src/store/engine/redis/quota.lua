-- Counts a call if every window has room, by the same rule as `domain::quota`.
--
-- KEYS: a list of buckets for each window, oldest first. The first key is of the window that is always kept
-- longest.
-- ARGV: four per window: its length or 0 for the calendar month, its bucket length, its limit or -1, and either
-- "" or the calling server's buckets as JSON, [[age, calls], …], which replace the stored ones if they hold
-- more calls.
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

-- `sum` is a running total, so the first and last buckets are enough to compute a window's total.
local function bucket(key, index)
  local packed = redis.call('LINDEX', key, index)
  if not packed then return nil end
  local at, calls, sum = struct.unpack('>ddd', packed)
  return { at = at, calls = calls, sum = sum }
end

local function total(key)
  local first = bucket(key, 0)
  return first and bucket(key, -1).sum - first.sum + first.calls or 0
end

local function add(window, at, calls)
  local last = bucket(window.key, -1)
  if last and math.floor(last.at / window.span) == math.floor(at / window.span) then
    redis.call('LSET', window.key, -1, struct.pack('>ddd', at, last.calls + calls, last.sum + calls))
  else
    redis.call('RPUSH', window.key, struct.pack('>ddd', at, calls, (last and last.sum or 0) + calls))
  end
  redis.call('PEXPIRE', window.key, window.length == 0 and 31 * DAY or window.length)
end

local function move_to_now(window)
  local ahead, last = 0, bucket(window.key, -1)
  while last and last.at > now do
    ahead = ahead + last.calls
    redis.call('RPOP', window.key)
    last = bucket(window.key, -1)
  end
  if ahead > 0 then add(window, now, ahead) end
  local first = bucket(window.key, 0)
  while first and expiry(window, first.at) <= now do
    redis.call('LPOP', window.key)
    first = bucket(window.key, 0)
  end
end

local function take_if_more(window, buckets)
  -- By this clock, a bucket may already belong to the last calendar month.
  while buckets[1] and expiry(window, now - buckets[1][1]) <= now do table.remove(buckets, 1) end
  local calls = 0
  for _, pair in ipairs(buckets) do calls = calls + pair[2] end
  if calls > total(window.key) then
    redis.call('DEL', window.key)
    for _, pair in ipairs(buckets) do add(window, now - pair[1], pair[2]) end
  end
end

local function reset(window)
  local left, index, oldest = window.calls, 0, bucket(window.key, 0)
  while oldest and window.limit > 0 do
    left = left - oldest.calls
    if left < window.limit then return expiry(window, oldest.at) - now end
    index = index + 1
    oldest = bucket(window.key, index)
  end
  return expiry(window, now) - now
end

if ARGV[4] == '' and redis.call('EXISTS', KEYS[1]) == 0 then return {} end

local windows, passes = {}, 1
for index, key in ipairs(KEYS) do
  local length, span, limit, own = unpack(ARGV, index * 4 - 3, index * 4)
  local window = { key = key, length = tonumber(length), span = tonumber(span), limit = tonumber(limit) }
  move_to_now(window)
  if own ~= '' then take_if_more(window, cjson.decode(own)) end
  window.calls = total(key)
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
