// An OpenID provider on loopback, made of the oidc-provider package, with a page that asks only for a name.
// Usage: node openid_provider.mjs PACKAGE_FOLDER PORT SETTINGS_AS_JSON
// A POST to /spoil with {"claims": {…}, "header": {…}, "foreignKey": true} changes the next ID token.
import { generateKeyPairSync, sign } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { json, text } from "node:stream/consumers";

const [folder, port, settings] = process.argv.slice(2);
const { clients, people, tls, more } = JSON.parse(settings);
const { default: Provider } = await import(`${folder}/lib/index.js`);
const newKey = () => generateKeyPairSync("rsa", { modulusLength: 2048 }).privateKey;
const key = newKey();
let spoil = null;

// To a browser, localhost is another site than the console's 127.0.0.1, as a real provider would be.
const provider = new Provider(tls ? `https://127.0.0.1:${port}` : `http://localhost:${port}`, {
  ...more,
  clients,
  jwks: { keys: [key.export({ format: "jwk" })] },
  cookies: { keys: ["for tests"] },
  pkce: { required: () => true },
  claims: { openid: ["sub"], profile: ["preferred_username"], groups: ["groups"] },
  features: { devInteractions: { enabled: false } },
  renderError: (context, out) => (context.body = out),
  findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, preferred_username: sub, groups: people[sub] }) }),
  async loadExistingGrant({ oidc }) {
    const grant = new provider.Grant({ clientId: oidc.client.clientId, accountId: oidc.session.accountId });
    grant.addOIDCScope("openid profile groups");
    await grant.save();
    return grant;
  },
});

function spoiled(token, { claims, header, foreignKey }) {
  const parts = [header, claims].map((changes, index) => {
    const part = { ...JSON.parse(Buffer.from(token.split(".")[index], "base64url")), ...changes };
    return Buffer.from(JSON.stringify(part, (_, value) => value ?? undefined)).toString("base64url");
  });
  const signature = sign("sha256", Buffer.from(parts.join(".")), foreignKey ? newKey() : key);
  return [...parts, header?.alg === "none" ? "" : signature.toString("base64url")].join(".");
}

provider.use(async (context, next) => {
  if (context.path === "/spoil") {
    spoil = await json(context.req);
    context.status = 204;
  } else if (!context.path.startsWith("/interaction/")) {
    await next();
    if (spoil && context.body?.id_token) [context.body.id_token, spoil] = [spoiled(context.body.id_token, spoil), null];
  } else if (context.method === "GET") {
    context.body = '<!doctype html><form method="post"><label>Staff name <input name="who"></label></form>';
  } else {
    const login = { accountId: new URLSearchParams(await text(context.req)).get("who") };
    context.status = 303;
    context.redirect(await provider.interactionResult(context.req, context.res, { login }));
  }
});
const identity = tls && { key: readFileSync(tls[0]), cert: readFileSync(tls[1]) };
(tls ? createServer(identity, provider.callback()) : provider).listen(Number(port), "127.0.0.1");
