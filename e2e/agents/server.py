"""An MCP server that knows nothing of OAuth. Its arguments are its port and, if it has one, its public name."""

import asyncio
import sys
from pathlib import Path

from mcp.server.mcpserver import Context, MCPServer
from mcp.server.transport_security import TransportSecuritySettings


def headers(context: Context) -> dict[str, str]:
    """Give the headers that reached the server."""
    return dict(context.headers or {})


async def wait_for(path: str, context: Context) -> dict[str, bool]:
    """Report progress until that file exists."""
    step = 0
    while not Path(path).exists():
        step += 1
        await context.report_progress(step)
        await asyncio.sleep(0.25)
    return {"done": True}


port, *names = sys.argv[1:]
server = MCPServer("tools")
server.add_tool(headers)
server.add_tool(wait_for)
security = TransportSecuritySettings(allowed_hosts=names) if names else None
server.run("streamable-http", port=int(port), transport_security=security)
