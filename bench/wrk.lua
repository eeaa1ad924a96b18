-- Sends a request's head, ended by the next line of a file if one is named.
local head, endings

function init(arguments)
  head, endings = arguments[1], arguments[2] and io.open(arguments[2])
end

function request()
  return endings and head .. (endings:read() or "") .. "\r\n\r\n" or head .. "\r\n"
end

function done(summary)
  local failed = 0
  for _, count in pairs(summary.errors) do
    failed = failed + count
  end
  print(string.format("done %d, failed %d", summary.requests, failed))
end
