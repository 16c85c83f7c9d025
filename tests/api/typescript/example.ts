import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

declare const process: { argv: string[] };
const [baseUrl, name] = process.argv.slice(2);
const client = createClient<paths>({ baseUrl });
const params = { path: { name } };

const created = await client.PUT("/v1/models/{name}", { params, body: { kind: "mean" } });
await client.PUT("/v1/models/{name}/stop", { params, body: { relative: 0.1 } });
await client.POST("/v1/models/{name}/observations", { params, body: [{ ms: 1 }, { ms: 2 }, { ms: 6 }] });
const { data } = await client.GET("/v1/models/{name}/intervals", { params });
console.log(created.response.status, data?.parameters[0].estimate);

const regression = { kind: "linear" as const, target: "y", features: ["x", { name: "g" }] };
await client.PUT("/v1/models/{name}", { params: { path: { name: `${name}-line` } }, body: regression });
