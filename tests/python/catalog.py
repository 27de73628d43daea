"""The transparency test's server, apart from any SDK. tests/transparency/typescript.js has the same in TypeScript."""

import json
from pathlib import Path

import anyio

LISTS = json.loads((Path(__file__).parent / "../transparency/catalog.json").read_text("utf-8"))


class Refusal(Exception):
    """Its arguments are the code and the message of a JSON-RPC error."""


def said(value):
    return {"content": [{"type": "text", "text": json.dumps(value, ensure_ascii=False)}]}


async def call(name, args, peer):
    match name:
        case "echo":
            return {**said(args), "structuredContent": args}
        case "fail":
            return {**said(args["message"]), "isError": True}
        case "refuse":
            raise Refusal(args["code"], args["message"])
        case "progress":
            for progress in [0, 0.5, 1]:
                await peer.progress(progress)
        case "log":
            for level in ["warning", "error"]:
                await peer.log(level, {"é": [level]})
        case "change":
            await peer.announce(args["uri"])
        case "ask":
            if args["method"] == "elicitation/create" and not peer.shows_forms():
                return said("no forms")
            return await peer.ask(args)
        case "wait":
            await peer.progress(0)
            await anyio.sleep_forever()
        case _:
            raise Refusal(-32602, f"Unknown tool: {name}")
    return said("done")


async def answer(method, params, peer):
    """The result of a request. `peer` hides how the SDK reaches the client."""
    if method in LISTS:
        [(key, items)] = LISTS[method].items()
        if not peer.reads_cursors:
            return {key: items}
        return {key: items[-1:]} if params.get("cursor") else {key: items[:-1], "nextCursor": "page/2 é="}
    match method:
        case "tools/call":
            return await call(params["name"], params.get("arguments"), peer)
        case "resources/read":
            uri = params["uri"]
            if uri.endswith("missing"):
                raise Refusal(-32002, "Resource not found")
            return {"contents": [{"uri": uri, "text": "A note.\r\n"}, {"uri": uri, "blob": "AP8+/w=="}]}
        case "prompts/get":
            return {"messages": [{"role": "user", "content": said(params["arguments"])["content"][0]}]}
        case "completion/complete":
            return {"completion": {"values": [params["argument"]["value"] + "é"], "hasMore": True}}
    return {}


def plain(model):
    return model.model_dump(by_alias=True, mode="json", exclude_none=True) if model else {}
