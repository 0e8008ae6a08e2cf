-- Counts a call if every window has room, by the same rule as `domain::quota`.
--
-- KEYS: a list of buckets for each window, oldest first.
-- ARGV: four per window: its length, its bucket length, its limit or -1, and either "" or the calling
-- server's buckets as JSON, [[age, calls], …], which replace the stored ones if they hold more calls.
-- Returns {} if it needs those buckets. Otherwise 1 (allowed) or 0, then each window's calls and reset.

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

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
  redis.call('PEXPIRE', window.key, window.length)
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
  while first and first.at + window.length <= now do
    redis.call('LPOP', window.key)
    first = bucket(window.key, 0)
  end
end

local function take_if_more(window, buckets)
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
    if left < window.limit then return oldest.at + window.length - now end
    index = index + 1
    oldest = bucket(window.key, index)
  end
  return window.length
end

if ARGV[4] == '' and redis.call('EXISTS', KEYS[#KEYS]) == 0 then return {} end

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
