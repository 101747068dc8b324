declare const IS_EXPORTED_PAGE: boolean;

/** Whether this is the page of `export --html`, which has no daemon and changes nothing. The build sets it. */
export const isExported = IS_EXPORTED_PAGE;
