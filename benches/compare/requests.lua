-- For wrk: asks in turn for each target of the file named after `--`.
local requests, turn = {}, 0

function init(arguments)
  for target in io.lines(arguments[1]) do
    requests[#requests + 1] = wrk.format("GET", target, {["Accept"] = "*/*", ["User-Agent"] = "wrk"})
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format("%d %d %d\n", summary.requests, e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end
