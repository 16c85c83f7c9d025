"""The least that a FastAPI service can do."""

from fastapi import FastAPI, Request

app = FastAPI()


@app.post("/rows")
async def rows(request: Request) -> dict[str, int]:
    return {"fields": len(await request.json())}


@app.get("/readyz")
async def ready() -> dict[str, str]:
    return {"status": "ok"}
