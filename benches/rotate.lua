-- Sends header args[1] with args[2] and a number, going round args[3] numbers that are args[4] apart.
local requests, turn = {}, 0

function init(args)
  for index = 1, tonumber(args[3]) do
    wrk.headers[args[1]] = args[2] .. (index - 1) * tonumber(args[4])
    requests[index] = wrk.format()
  end
end

function request()
  turn = turn % #requests + 1
  return requests[turn]
end
