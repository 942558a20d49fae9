// What a JavaScript block in the docs may assume.
declare const auth: ReturnType<typeof import("../../../authhttp/client.js").createClient>;
declare const email: string, password: string, button: HTMLButtonElement;
declare function render(user: typeof auth.user): void;
declare function askForCode(): Promise<string>;
declare function showOrders(): void;
