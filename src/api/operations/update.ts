export const updateOperations = {};
