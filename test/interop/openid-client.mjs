// Drives npm's openid-client against the server: node openid-client.mjs CASE ISSUER SECRET.
// It prints each address that a person must open, and reads back where their browser ended.
import assert from 'node:assert/strict';
import { webcrypto } from 'node:crypto';
import { createInterface } from 'node:readline';
import * as client from 'openid-client';

// Node 18 has these, but not as globals.
globalThis.crypto ??= webcrypto;
globalThis.CryptoKey ??= webcrypto.CryptoKey;

const [name, issuer, secret] = process.argv.slice(2);
const app = 'http://127.0.0.1:49152/callback';
const email = 'ann@example.com';
const scope = 'openid profile email';

const input = createInterface({ input: process.stdin });
const answers = input[Symbol.asyncIterator]();

async function open(address) {
  console.log(`Open ${address}`);
  return new URL((await answers.next()).value);
}

// Without enableNonRepudiationChecks the library does not check an ID token's signature.
const discover = (id, auth = client.None(), algorithm = 'oidc') =>
  client.discovery(new URL(issuer), id, undefined, auth, {
    algorithm,
    execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks],
  });

async function authorize(config, extra) {
  const checks = {
    pkceCodeVerifier: client.randomPKCECodeVerifier(),
    expectedState: client.randomState(),
    expectedNonce: client.randomNonce(),
    maxAge: 600,
  };
  const back = await open(client.buildAuthorizationUrl(config, {
    redirect_uri: app, scope, state: checks.expectedState, nonce: checks.expectedNonce, max_age: checks.maxAge,
    code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: 'S256',
    ...extra,
  }));
  assert.equal(back.searchParams.get('iss'), issuer);
  return () => client.authorizationCodeGrant(config, back, checks);
}

const signIn = async (config, extra) => (await authorize(config, extra))();

async function status(path, tokens) {
  const reply = await fetch(new URL(path, issuer), { headers: { authorization: `Bearer ${tokens.access_token}` } });
  await reply.arrayBuffer();
  return reply.status;
}

const invalidGrant = { error: 'invalid_grant', status: 400 };

const cases = {
  async BothDiscoveryDocumentsAgree() {
    const oidc = (await discover('cli')).serverMetadata();
    const oauth = (await discover('cli', client.None(), 'oauth2')).serverMetadata();
    for (const endpoint of ['authorization', 'token', 'revocation', 'introspection', 'device_authorization']) {
      assert.ok(oidc[`${endpoint}_endpoint`].startsWith(`${issuer}/`), endpoint);
      assert.equal(oauth[`${endpoint}_endpoint`], oidc[`${endpoint}_endpoint`]);
    }
    assert.ok(oidc.supportsPKCE() && oauth.supportsPKCE());
    assert.equal(oidc.authorization_response_iss_parameter_supported, true);
  },

  async CodeUserinfoRefreshAndRevocation() {
    const cli = await discover('cli');
    const api = await discover('api', client.ClientSecretBasic(secret));
    const first = await signIn(cli);
    const { sub, auth_time } = first.claims();
    assert.equal((await client.fetchUserInfo(cli, first.access_token, sub)).email, email);
    assert.equal(await status('/api/hello', first), 200);
    assert.equal(await status('/api/hello', { access_token: first.id_token }), 401);

    const next = await client.refreshTokenGrant(cli, first.refresh_token, { scope: 'openid' });
    assert.notEqual(next.refresh_token, first.refresh_token);
    assert.equal(next.claims().sub, sub);
    assert.equal(next.claims().auth_time, auth_time);
    assert.equal((await client.fetchUserInfo(cli, next.access_token, sub)).email, undefined);
    const live = await client.tokenIntrospection(api, next.access_token);
    assert.deepEqual([live.active, live.sub, live.client_id, live.scope], [true, sub, 'cli', 'openid']);

    await client.tokenRevocation(cli, next.refresh_token);
    assert.deepEqual(await client.tokenIntrospection(api, next.access_token), { active: false });
    await assert.rejects(client.refreshTokenGrant(cli, next.refresh_token), invalidGrant);
    await assert.rejects(client.fetchUserInfo(cli, next.access_token, sub), (e) => e.cause[0].parameters.error === 'invalid_token');
  },

  async ReplayedCodeEndsItsSession() {
    const redeem = await authorize(await discover('cli'));
    const tokens = await redeem();
    await assert.rejects(redeem(), invalidGrant);
    assert.equal(await status('/api/hello', tokens), 401);
  },

  async PromptNoneNeedsASession() {
    const cli = await discover('cli');
    await assert.rejects(signIn(cli, { prompt: 'none' }), { error: 'login_required' });
    const { sub } = (await signIn(cli)).claims();
    assert.equal((await signIn(cli, { prompt: 'none' })).claims().sub, sub);
  },

  async ClientCredentialsByBasicAndPost() {
    for (const method of [client.ClientSecretBasic, client.ClientSecretPost]) {
      const tokens = await client.clientCredentialsGrant(await discover('api', method(secret)), { scope: 'api:read' });
      assert.equal(tokens.refresh_token, undefined);
      assert.equal(await status('/api/read', tokens), 200);
      assert.equal(await status('/api/hello', tokens), 403);
      await assert.rejects(client.clientCredentialsGrant(await discover('api', method('wrong'))), { status: 401 });
    }
  },

  async DeviceGrant() {
    const cli = await discover('cli');
    const device = await client.initiateDeviceAuthorization(cli, { scope });
    await open(device.verification_uri_complete);
    const tokens = await client.pollDeviceAuthorizationGrant(cli, device);
    assert.equal((await client.fetchUserInfo(cli, tokens.access_token, tokens.claims().sub)).email, email);
  },

  async ConfidentialThirdPartyAndLogout() {
    const partner = await discover('partner', client.ClientSecretPost(secret));
    const tokens = await signIn(partner, { scope: 'openid orders:read' });
    assert.equal(await status('/orders', tokens), 200);
    assert.equal(await status('/auth/me', tokens), 403);

    const back = await open(client.buildEndSessionUrl(partner, { id_token_hint: tokens.id_token, post_logout_redirect_uri: app, state: 'bye' }));
    assert.equal(back.href, `${app}?state=bye`);
    assert.equal(await status('/orders', tokens), 401);
    await assert.rejects(signIn(partner, { prompt: 'none' }), { error: 'login_required' });
  },
};

await cases[name]();
input.close();
