"""The catalog on the newest SDK, which serves both eras."""

import warnings

import catalog
from mcp import MCPError, types
from mcp.server import Server, subscriptions
from pydantic import TypeAdapter
from serving import bind, serve

# Logs, sampling and roots are deprecated, and still have to pass.
warnings.simplefilter("ignore")
bus = subscriptions.InMemorySubscriptionBus()


class Peer:
    reads_cursors = True

    def __init__(self, context, params):
        self.context, self.session, self.params = context, context.session, params
        self.is_modern = context.protocol_version >= "2026-07-28"

    async def progress(self, progress):
        await self.session.report_progress(progress, 1)

    async def log(self, level, data):
        await self.session.send_log_message(level, data, "log", self.context.request_id)

    async def announce(self, uri):
        if self.is_modern:
            for event in [subscriptions.ToolsListChanged, subscriptions.PromptsListChanged, subscriptions.ResourcesListChanged]:
                await bus.publish(event())
            return await bus.publish(subscriptions.ResourceUpdated(uri))
        await self.session.send_tool_list_changed()
        await self.session.send_prompt_list_changed()
        await self.session.send_resource_list_changed()
        await self.session.send_resource_updated(uri)

    def shows_forms(self):
        modes = self.session.client_capabilities.elicitation
        return modes is not None and (modes.form is not None or modes.url is None)

    async def ask(self, request):
        if not self.is_modern:
            result = {"sampling/createMessage": types.CreateMessageResult, "roots/list": types.ListRootsResult, "elicitation/create": types.ElicitResult, "ping": types.EmptyResult}
            question = TypeAdapter(types.ServerRequest).validate_python(request)
            return catalog.said(catalog.plain(await self.session.send_request(question, result[request["method"]])))
        if "inputResponses" in self.params:
            return catalog.said([self.params["inputResponses"], self.params["requestState"]])
        return types.InputRequiredResult.model_validate({"inputRequests": {"question": request}, "requestState": "round/1 é"})


def handler(result_type):
    async def handle(context, params):
        params = catalog.plain(params)
        try:
            result = await catalog.answer(context.method, params, Peer(context, params))
        except catalog.Refusal as refusal:
            raise MCPError(*refusal.args, {"why": ["asked", None]}) from None
        return result_type.model_validate(result) if isinstance(result, dict) else result

    return handle


server = Server(
    "python",
    instructions="Be kind.",
    on_list_tools=handler(types.ListToolsResult),
    on_list_resources=handler(types.ListResourcesResult),
    on_list_resource_templates=handler(types.ListResourceTemplatesResult),
    on_list_prompts=handler(types.ListPromptsResult),
    on_call_tool=handler(types.CallToolResult),
    on_read_resource=handler(types.ReadResourceResult),
    on_get_prompt=handler(types.GetPromptResult),
    on_completion=handler(types.CompleteResult),
    on_subscribe_resource=handler(types.EmptyResult),
    on_unsubscribe_resource=handler(types.EmptyResult),
    on_set_logging_level=handler(types.EmptyResult),
    on_subscriptions_listen=subscriptions.ListenHandler(bus),
)
listener, origin = bind()
serve(server.streamable_http_app(), listener, f"{origin}/mcp")
