// A user's program on the generated TypeScript client. It returns what it saw.
import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

export async function drive(baseUrl: string, name: string, csv: string) {
  const client = createClient<paths>({ baseUrl });
  const params = { path: { name } };
  const row = [80, true];

  const { data: dataset } = await client.PUT("/v1/datasets/{name}/file", {
    params: { ...params, query: { target: "price" } },
    headers: { "Content-Type": "application/octet-stream" },
    body: csv,
    bodySerializer: (file) => file,
  });
  const { data: model } = await client.PUT("/v1/models/{name}", {
    params,
    body: { dataset: name, loss: { kind: "huber" } },
  });
  const { data: answer } = await client.POST("/v1/models/{name}/predict", { params, body: { x: row } });
  const { data: unbounded } = await client.POST("/v1/models/{name}/predict", {
    params,
    body: { x: { garden: true, area: 80 }, alpha: 0.001 },
  });
  const { data: batch } = await client.POST("/v1/models/{name}/predict-batch", {
    params,
    body: { rows: [row, row], alphas: [0.1, 0.5] },
  });
  const { error: refused } = await client.POST("/v1/models/{name}/predict", { params, body: { x: row, alpha: 2 } });
  const { error: absent } = await client.DELETE("/v1/models/{name}", { params: { path: { name: `${name}-absent` } } });
  if (!dataset || !model || !answer || !unbounded || !batch || !refused || !absent) {
    throw new Error("a request did not end as expected");
  }

  // @ts-expect-error: an end may be null, and the compiler must say so.
  unbounded.upper satisfies number;
  // @ts-expect-error: the kinds of loss are a closed set.
  "hubert" satisfies typeof model.loss.kind;

  return {
    columns: dataset.columns.map((column) => column.type),
    loss: model.loss.kind,
    set: [answer.lower, answer.upper, answer.certificate.encloses],
    unbounded: [unbounded.lower, unbounded.upper, unbounded.warnings[0].code],
    batch: batch.results.map((result) => [result.row, result.alpha]),
    refused: [refused.status, refused.code, refused.errors[0].field],
    absent: absent.code,
  };
}
