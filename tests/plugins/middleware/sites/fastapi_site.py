import asyncio
import os
import secrets

from fastapi import APIRouter, FastAPI, Request, WebSocket
from fastapi.responses import PlainTextResponse, StreamingResponse
from stream_retention_plugins.asgi import RetentionMiddleware

from tests.plugins.middleware.sites import settings

app = FastAPI()
app.add_middleware(RetentionMiddleware, **settings())
router = APIRouter()


@router.get("/{name}")
def docs(name: str, request: Request):
    response = PlainTextResponse(str(os.getpid()))
    if "sid" not in request.cookies:
        response.set_cookie("sid", secrets.token_hex(8))
    return response


app.include_router(router, prefix="/docs")


@app.get("/stream")
def stream():
    async def parts():
        yield "first\n"
        while not os.path.exists(os.environ["SITE_GATE"]):
            await asyncio.sleep(0.01)
        yield "second\n"

    return StreamingResponse(parts())


@app.get("/broken")
def broken():
    raise RuntimeError("as planned")


@app.websocket("/echo")
async def echo(websocket: WebSocket):
    await websocket.accept()
    await websocket.send_text(await websocket.receive_text())
    await websocket.close()
