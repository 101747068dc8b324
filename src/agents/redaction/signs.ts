// A quick first look for secrets, so that ordinary titles and files never load the scanner.

/**
 * For each of secretlint's rules, a pattern that is found in every text that the rule reports. Null is for a rule that
 * reports nothing in plain text. A test fails when the preset gains a rule that is not here.
 */
export const SIGNS: Record<string, RegExp | null> = {
  aws: /secret_?access_?key/,
  gcp: null,
  privatekey: /PRIVATE KEY/,
  npm: /_authToken=|npm_\w{36}/,
  basicauth: /:\/\/[^:/\s]{1,256}:[^@/\s]{1,256}@/,
  slack: /(?:xox[a-z]|xapp)-|hooks\.slack\.com/,
  sendgrid: /SG\.\w{1,128}\.\w/,
  shopify: /shp[a-z]{2}_/,
  github: /gh[a-z]_\w{36}|github_pat_/,
  gitlab: /glpat-/,
  grafana: /glc_|glsa_/,
  openai: /T3BlbkFJ/,
  anthropic: /sk-ant-/,
  groq: /gsk_/,
  huggingface: /hf_[a-z]{34}/,
  linear: /lin_api_/,
  notion: /ntn_\d/,
  "1password": /ops_ey/,
  "database-connection-string": /(?:mongodb(?:\+srv)?|mysqlx?|postgres(?:ql)?):\/\//,
  "hashicorp-vault": /hv[sbr]\.[\w-]{90}/,
  vercel: /vc[a-z]_[a-z0-9]{20}/,
  databricks: /dapi[a-f0-9]{32}/,
  docker: /dckr_pat_/,
  figma: /figd_/,
  "filter-comments": null,
};

/** The same for the patterns that `secrets.ts` adds to those rules. */
const MORE_SIGNS = [/AIza[\w-]{35}/, /[sr]k_live_/];

const ANY_SIGN = new RegExp(
  [...Object.values(SIGNS), ...MORE_SIGNS].flatMap((sign) => sign?.source ?? []).join("|"),
  "i",
);

/** False if `findSecrets` would certainly find nothing in `text`. */
export const mayHoldSecret = (text: string): boolean => ANY_SIGN.test(text);
