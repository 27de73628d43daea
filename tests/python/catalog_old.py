"""The catalog on an SDK from before 2.0. The argument is `http` or `sse`."""

import sys

import catalog
from mcp import types
from mcp.server import Server
from mcp.shared.exceptions import McpError
from serving import bind, serve
from starlette.applications import Starlette
from starlette.routing import Route

IS_SSE = sys.argv[1] == "sse"
server = Server("python")


class Peer:
    # These SDKs look for the cursor outside the params.
    reads_cursors = False

    def __init__(self):
        self.context = server.request_context
        self.session = self.context.session
        self.related = {} if IS_SSE else {"related_request_id": self.context.request_id}

    async def progress(self, progress):
        # The oldest SDK drops `_meta`, so the token comes among the arguments too.
        await self.session.send_progress_notification(self.arguments["token"], progress, 1, **self.related)

    async def log(self, level, data):
        await self.session.send_log_message(level, data, "log", **self.related)

    async def announce(self, uri):
        await self.session.send_tool_list_changed()
        await self.session.send_prompt_list_changed()
        await self.session.send_resource_list_changed()
        await self.session.send_resource_updated(uri)

    async def ask(self, request):
        answer = await self.session.send_request(types.ServerRequest.model_validate(request), types.Result)
        return catalog.said(catalog.plain(answer))


async def handle(request):
    params, peer = catalog.plain(request.params), Peer()
    peer.arguments = params.get("arguments")
    try:
        return types.Result(**await catalog.answer(request.method, params, peer))
    except catalog.Refusal as refusal:
        code, message = refusal.args
        raise McpError(types.ErrorData(code=code, message=message)) from None


for name in "ListTools ListResources ListResourceTemplates ListPrompts CallTool ReadResource GetPrompt Complete Subscribe Unsubscribe SetLevel".split():
    server.request_handlers[getattr(types, f"{name}Request")] = handle


class Asgi:
    """Starlette takes an object for an ASGI app, and a function for a view."""

    def __init__(self, app):
        self.app = app

    async def __call__(self, *asgi):
        await self.app(*asgi)


listener, origin = bind()
if IS_SSE:
    from mcp.server.sse import SseServerTransport

    transport = SseServerTransport("/messages")

    async def connect(*asgi):
        async with transport.connect_sse(*asgi) as streams:
            await server.run(*streams, server.create_initialization_options())

    routes = [Route("/sse", Asgi(connect), methods=["GET"]), Route("/messages", Asgi(transport.handle_post_message))]
    serve(Starlette(routes=routes), listener, f"{origin}/sse")
else:
    from mcp.server.streamable_http_manager import StreamableHTTPSessionManager

    manager = StreamableHTTPSessionManager(server)
    app = Starlette(routes=[Route("/mcp", Asgi(manager.handle_request))], lifespan=lambda _: manager.run())
    serve(app, listener, f"{origin}/mcp")
